NAME
OBJSENSE
    MAX
ROWS
 N  OBJ
 L  größe[0]
 L  größe[1]
 E  two_words
 G  con2
COLUMNS
    X[0,0]    OBJ       3
    X[0,0]    größe[0]  1
    X[0,0]    two_words  -1
    X[0,1]    OBJ       0.3333333333333333
    X[0,1]    größe[0]  1
    X[0,2]    OBJ       2
    X[0,2]    größe[0]  1
    X[1,0]    OBJ       1.5
    X[1,0]    größe[1]  1
    X[1,0]    con2      1
    X[1,1]    OBJ       4
    X[1,1]    größe[1]  1
    X[1,1]    con2      2
    X[1,2]    OBJ       0.7
    X[1,2]    größe[1]  1
    e1        OBJ       -0.3
    e1        two_words  1
    q/r       two_words  2
    var3      OBJ       1
    var3      con2      1
RHS
    RHS       OBJ       2
    RHS       größe[0]  6.5
    RHS       größe[1]  8.5
    RHS       two_words  0.25
    RHS       con2      1
BOUNDS
 UP BND       X[0,0]    4
 UP BND       X[0,1]    5
 UP BND       X[0,2]    6
 UP BND       X[1,0]    4
 UP BND       X[1,1]    5
 UP BND       X[1,2]    6
 FR BND       e1
 LO BND       q/r       -1
 UP BND       q/r       3
 UP BND       var3      1
ENDATA
