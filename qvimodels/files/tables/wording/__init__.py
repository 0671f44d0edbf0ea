"""What the words in a channel file say about its numbers, and which of them were not understood.

``statement.read_statement`` reads one title, heading or name. It wraps it in a `Text`, from which ``asides``,
``factors``, ``units`` and ``roles`` each take the phrases that they know. Words that are left, and are not in the
``vocabulary``, are reported. ``combined.Wording`` then weighs all the statements of a file against each other.

All patterns match text that `text.normalised` has put in lower case, with one space between words.
"""
