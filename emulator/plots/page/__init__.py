"""One HTML file that shows runs, with no server and no network.

`writing` fills `page.html`, with the words from `words`. `curves`, `networks` and `answers` thin
the numbers to fit. The scripts of the same names draw them with Plotly, which the file also holds,
and `controls.js` ties those to the menus and the slider.
"""
