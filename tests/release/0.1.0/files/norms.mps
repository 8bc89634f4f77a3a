NAME
ROWS
 N  OBJ
 L  budget
 E  norm1_entry0
 E  norm1_entry1
 E  norm1_entry2
 E  norm1_entry3
 E  norm1_entry4
 E  norm1_entry5
 E  norm1_entry6
 E  norm1_entry7
 E  norm1_entry8
 E  norm1_entry9
 E  norm1_entry10
COLUMNS
    x[0]      budget    0.1
    x[0]      norm1_entry0  1
    x[0]      norm1_entry3  -1
    x[0]      norm1_entry5  0.345584192064786
    x[0]      norm1_entry6  -1.303157231604361
    x[0]      norm1_entry7  -0.5369532353602852
    x[0]      norm1_entry8  0.294132496655526
    x[0]      norm1_entry9  -0.7364540870016669
    x[0]      norm1_entry10  0.5988462126346276
    x[1]      norm1_entry1  1
    x[1]      norm1_entry3  1
    x[1]      norm1_entry4  -1
    x[1]      norm1_entry5  0.8216181435011584
    x[1]      norm1_entry6  0.9053558666731177
    x[1]      norm1_entry7  0.5811181041963531
    x[1]      norm1_entry8  0.02842224131579679
    x[1]      norm1_entry9  -0.16290994799305278
    x[1]      norm1_entry10  0.03972210748165899
    x[2]      norm1_entry2  1
    x[2]      norm1_entry4  1
    x[2]      norm1_entry5  0.33043707618338714
    x[2]      norm1_entry6  0.4463745723640113
    x[2]      norm1_entry7  0.36457239618607573
    x[2]      norm1_entry8  0.5467129866124469
    x[2]      norm1_entry9  -0.48211931267997826
    x[2]      norm1_entry10  -0.2924567509650886
    norm1_part0  OBJ       0.1
    norm1_part0  norm1_entry0  -1
    norm1_part1  OBJ       0.1
    norm1_part1  norm1_entry1  -1
    norm1_part2  OBJ       0.1
    norm1_part2  norm1_entry2  -1
    norm1_part3  budget    1
    norm1_part3  norm1_entry3  -1
    norm1_part4  budget    1
    norm1_part4  norm1_entry4  -1
    norm1_part5  OBJ       1
    norm1_part5  norm1_entry5  -1
    norm1_part6  OBJ       1
    norm1_part6  norm1_entry6  -1
    norm1_part7  OBJ       1
    norm1_part7  norm1_entry7  -1
    norm1_part8  OBJ       1
    norm1_part8  norm1_entry8  -1
    norm1_part9  OBJ       1
    norm1_part9  norm1_entry9  -1
    norm1_part10  OBJ       1
    norm1_part10  norm1_entry10  -1
    norm1_part11  OBJ       0.1
    norm1_part11  norm1_entry0  1
    norm1_part12  OBJ       0.1
    norm1_part12  norm1_entry1  1
    norm1_part13  OBJ       0.1
    norm1_part13  norm1_entry2  1
    norm1_part14  budget    1
    norm1_part14  norm1_entry3  1
    norm1_part15  budget    1
    norm1_part15  norm1_entry4  1
    norm1_part16  OBJ       1
    norm1_part16  norm1_entry5  1
    norm1_part17  OBJ       1
    norm1_part17  norm1_entry6  1
    norm1_part18  OBJ       1
    norm1_part18  norm1_entry7  1
    norm1_part19  OBJ       1
    norm1_part19  norm1_entry8  1
    norm1_part20  OBJ       1
    norm1_part20  norm1_entry9  1
    norm1_part21  OBJ       1
    norm1_part21  norm1_entry10  1
RHS
    RHS       budget    0.3
    RHS       norm1_entry5  -0.7819084623568421
    RHS       norm1_entry6  -0.2571922406188707
    RHS       norm1_entry7  0.008142180518343508
    RHS       norm1_entry8  -0.2756029052993704
    RHS       norm1_entry9  1.2940638143982073
    RHS       norm1_entry10  1.0067243153057943
BOUNDS
 FR BND       x[0]
 FR BND       x[1]
 FR BND       x[2]
ENDATA
