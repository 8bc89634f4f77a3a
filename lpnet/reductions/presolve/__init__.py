"""Remove the rows and columns whose part in the optimum is plain, and put them back afterwards.

| Rule | Applies to | Undone by |
|---|---|---|
| redundant row | a row that the bounds already satisfy, empty rows too | y = 0 |
| implied row | the same, with the bounds that other rows imply | y = 0 |
| singleton row | a row with one entry, which becomes a bound | y takes the reduced cost |
| forcing row | a row met only with every column at a bound | the least y that prices them |
| parallel row | a multiple of another row | y goes to the side that binds |
| dependent equation | a combination of other equations | y = 0 |
| fixed column | equal bounds | x is kept |
| dual fixing | nothing resists the cheaper bound; empty columns too | x is kept |
| dominated column | the same, within bounds on the multipliers | x is kept |
| parallel column | a multiple of another column | their sum is split |
| slack column | one entry, and no cost or an equation | x takes up the slack |
| doubleton equation | an equation in two columns | x solves the row |
| free column | bounds that its rows imply, and a row that is tight | x solves the row |

Each rule has a file, with its inverse; the last three share `substitution`. They work on a
`workspace`, in the order that `loop` and `sweep` give, and `postsolve` pops their records.
None passes a verdict: only the original program judges a proof.
The rules are those of Andersen and Andersen, "Presolving in linear programming".
"""

from lpnet.reductions.presolve.presolved import Presolved

__all__ = ["Presolved"]
