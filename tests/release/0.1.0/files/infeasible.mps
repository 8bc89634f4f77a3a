NAME
ROWS
 N  OBJ
 G  need
COLUMNS
    x[0]      OBJ       1
    x[0]      need      1
    x[1]      OBJ       1
    x[1]      need      2
RHS
    RHS       need      4
BOUNDS
 UP BND       x[0]      1
 UP BND       x[1]      1
ENDATA
