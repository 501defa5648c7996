"""Readers that turn files, DataFrames and NetworkX graphs into tables. They apply no rule."""
