"""Small files in formats that Python can't write."""

import base64

# From R's save(means, helper, survey, compress = "xz"). `helper` is a function, `means` has two rows of
# z and y, and `survey` has:
#   z       T, C, T, C, T, C, T, C
#   y       haven::labelled_spss(c(99, 3, 2, 5, -8, 6, 7, 8), c(refused = 99, low = 2), 99, c(-Inf, -1))
#   arm     haven::labelled(rep(2:1, 4), c(C = 1L, T = 2L))
#   note    text whose second cell, "zz", is declared missing
#   id      bit64's integers from 2^53
#   f       a factor with a gap, and a matrix and a list as further columns
WORKSPACE = base64.b64decode(
    "/Td6WFoAAAFpIt42AgAhARwAAAAQz1jM4AbsAhBdACkRB1RoEeRuUsqgM8UkXrtrnNeLUzcP1dKbshUqBwT4yAjz5XMHsSPTaMAGtPAy"
    "IdLY1AmS9lmyMOWLWyPzzVzthDS5iwkPzqGISg6lyZizpWYWnP/9usf0jWB0ffLceqwzBVwf8NTilbi8PMz/gigsnJwjrPE/Bfi2Ycws"
    "0lJyNxAf0n5TYL3/3wFYV/p1Bet+8cckzyQxsKx3ddaia/go2h9DGqwLGCN49bwFmu1AONaFRoXqIgBUYU1qsCpEDltjp4Q+wqR+QXvU"
    "VjoHCaEQ7bxrCUa4mc0y95goGgaPnabfNzeQnJ27pi89vzo031AU7tN+DzGAy5j5g9VzEDRRf9HzIDFohr1P4q/STqKq4N5AGVG/KoLD"
    "htqjVTGYqTNekYqI3uA31K/f6j5yYgHerX9zdpdfVpJSXSgZJYWyVUKxbv1ifOXftHSFDQarWV7e0IVK3gvo0kuXXxGJgevebbnUvU0A"
    "oxuHya7amEsQsBorL6v0Tbmb/TRymvpPbqAcwuGGIEiyUyjcOXCDiXOaTh+cnREZLzjqQZ9L0Im3M+eeQ/deZTlNWLzoGZ4RhVd77ygw"
    "mxy5aoqxngmvHHMcN7xCUHbjatTmXg4ZRnwf1+dScD+bsdhrfQ9TzWR/0Ev8/mjFwWtuBKUaMu1zm4A6dMCaS25zRRC+EoJCIHRz7nkt"
    "LgZ2uM9vdh9ACPjsAADEK72bAAGoBO0NAAAo61fvPjANiwIAAAAAAVla"
)
