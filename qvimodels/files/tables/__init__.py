"""From labelled cells to gains."""
