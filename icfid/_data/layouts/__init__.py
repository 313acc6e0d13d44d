"""The converters turn other layouts of data into one `left` and `right` for each subject."""
