"""Opening and writing files safely: error messages, size limits, and the formats that are refused."""
