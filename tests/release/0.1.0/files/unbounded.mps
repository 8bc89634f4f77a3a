NAME
OBJSENSE
    MAX
ROWS
 N  OBJ
 E  tie
COLUMNS
    x[0]      OBJ       1
    x[0]      tie       1
    x[1]      OBJ       1
    x[1]      tie       -2
RHS
BOUNDS
ENDATA
