\Problem name: SHOP
Maximize
 obj: + 11 DESK + 4 STOOL + 0.1 _CASH - 1 RENT + 0.5 DEBT - 2 TOOL + 7.5
Subject To
 WOOD: + 2 DESK + 1 STOOL <= 30
 HOURS: - 3 DESK - 1 STOOL >= -42
 BALANCE: + 1 STOOL - 1 _CASH = 8
\Range column: RgFLOOR
 FLOOR: + 1 DESK + 1 DEBT + 0.5 TOOL - 1 RgFLOOR = 0
 SPARE: + 1 RENT <= 1e+30
Bounds
 0 <= DESK <= 40
 _CASH free
 RENT = 2
 -inf <= DEBT <= -1
 TOOL >= 1.25
 5 <= RgFLOOR <= 20
End
