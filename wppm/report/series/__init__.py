"""What is made of an archive: figures and tables for a paper, and the account."""
