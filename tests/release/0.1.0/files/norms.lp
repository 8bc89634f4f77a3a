Minimize
 obj: + 0 x(0) + 0 x(1) + 0 x(2) + 0.1 norm1_part0 + 0.1 norm1_part1 + 0.1 norm1_part2
   + 0 norm1_part3 + 0 norm1_part4 + 1 norm1_part5 + 1 norm1_part6 + 1 norm1_part7 + 1 norm1_part8
   + 1 norm1_part9 + 1 norm1_part10 + 0.1 norm1_part11 + 0.1 norm1_part12 + 0.1 norm1_part13
   + 0 norm1_part14 + 0 norm1_part15 + 1 norm1_part16 + 1 norm1_part17 + 1 norm1_part18
   + 1 norm1_part19 + 1 norm1_part20 + 1 norm1_part21
Subject To
 budget: + 0.1 x(0) + 1 norm1_part3 + 1 norm1_part4 + 1 norm1_part14 + 1 norm1_part15 <= 0.3
 norm1_entry0: + 1 x(0) - 1 norm1_part0 + 1 norm1_part11 = 0
 norm1_entry1: + 1 x(1) - 1 norm1_part1 + 1 norm1_part12 = 0
 norm1_entry2: + 1 x(2) - 1 norm1_part2 + 1 norm1_part13 = 0
 norm1_entry3: - 1 x(0) + 1 x(1) - 1 norm1_part3 + 1 norm1_part14 = 0
 norm1_entry4: - 1 x(1) + 1 x(2) - 1 norm1_part4 + 1 norm1_part15 = 0
 norm1_entry5: + 0.345584192064786 x(0) + 0.8216181435011584 x(1) + 0.33043707618338714 x(2)
   - 1 norm1_part5 + 1 norm1_part16 = -0.7819084623568421
 norm1_entry6: - 1.303157231604361 x(0) + 0.9053558666731177 x(1) + 0.4463745723640113 x(2)
   - 1 norm1_part6 + 1 norm1_part17 = -0.2571922406188707
 norm1_entry7: - 0.5369532353602852 x(0) + 0.5811181041963531 x(1) + 0.36457239618607573 x(2)
   - 1 norm1_part7 + 1 norm1_part18 = 0.008142180518343508
 norm1_entry8: + 0.294132496655526 x(0) + 0.02842224131579679 x(1) + 0.5467129866124469 x(2)
   - 1 norm1_part8 + 1 norm1_part19 = -0.2756029052993704
 norm1_entry9: - 0.7364540870016669 x(0) - 0.16290994799305278 x(1) - 0.48211931267997826 x(2)
   - 1 norm1_part9 + 1 norm1_part20 = 1.2940638143982073
 norm1_entry10: + 0.5988462126346276 x(0) + 0.03972210748165899 x(1) - 0.2924567509650886 x(2)
   - 1 norm1_part10 + 1 norm1_part21 = 1.0067243153057943
Bounds
 x(0) free
 x(1) free
 x(2) free
End
