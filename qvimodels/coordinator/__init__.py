"""The solution methods, the certificate and the result types."""
