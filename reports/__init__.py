"""What people read: documents, figures and tables."""
