"""`tonetrail report`: from recordings to walks, to plots, to one page."""
