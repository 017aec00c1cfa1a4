"""The expectations behind the spectral efficiency, and the audit that checks an allocation against them."""
