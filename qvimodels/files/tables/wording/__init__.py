"""What the words in a channel file say about its numbers, and which of them were not understood."""
