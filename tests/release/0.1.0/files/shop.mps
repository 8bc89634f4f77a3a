NAME          SHOP
OBJSENSE
    MAX
ROWS
 N  OBJ
 L  WOOD
 G  HOURS
 E  BALANCE
 G  FLOOR
 L  SPARE
COLUMNS
    DESK      OBJ       11
    DESK      WOOD      2
    DESK      HOURS     -3
    DESK      FLOOR     1
    STOOL     OBJ       4
    STOOL     WOOD      1
    STOOL     HOURS     -1
    STOOL     BALANCE   1
    =CASH     OBJ       0.1
    =CASH     BALANCE   -1
    RENT      OBJ       -1
    RENT      SPARE     1
    DEBT      OBJ       0.5
    DEBT      FLOOR     1
    TOOL      OBJ       -2
    TOOL      FLOOR     0.5
RHS
    RHS       OBJ       -7.5
    RHS       WOOD      30
    RHS       HOURS     -42
    RHS       BALANCE   8
    RHS       FLOOR     5
    RHS       SPARE     1e+30
RANGES
    RNG       FLOOR     15
BOUNDS
 UP BND       DESK      40
 FR BND       =CASH
 FX BND       RENT      2
 MI BND       DEBT
 UP BND       DEBT      -1
 LO BND       TOOL      1.25
ENDATA
