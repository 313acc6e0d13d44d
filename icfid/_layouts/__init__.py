"""The converters: from other layouts of data to one `left` and `right` for each subject."""
