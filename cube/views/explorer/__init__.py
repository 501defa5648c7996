"""`cube explore`: a Panel app of linked views.

Its plots are Bokeh figures that are made once and then only get new data. Rendering HoloViews
objects anew for each click, and importing hvplot at all, would cost most of the time allowed.
"""
