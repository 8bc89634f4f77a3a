Minimize
 obj: + 1 x(0) + 1 x(1)
Subject To
 need: + 1 x(0) + 2 x(1) >= 4
Bounds
 0 <= x(0) <= 1
 0 <= x(1) <= 1
End
