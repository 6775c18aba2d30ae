"""Figures of results.

`dispatch.plot` checks the user's arguments, puts them in a `PlotRequest`, opens a `Canvas`, and
calls the `draw` function of one of the `*_plot` modules. That function divides the results among
panels with `facets.arrange_panels`, draws each panel, and returns a `Drawing` that says what it
drew. `Canvas.finish` then adds the legend and the shared labels, and stores the caption as its
label.

Lengths are in inches, and font and marker sizes in points.
"""
