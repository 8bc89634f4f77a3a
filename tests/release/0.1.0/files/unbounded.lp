Maximize
 obj: + 1 x(0) + 1 x(1)
Subject To
 tie: + 1 x(0) - 2 x(1) = 0
Bounds
End
