"""What each view shows, as plain arrays and text. HoloViews, Bokeh and Matplotlib only draw it."""
