"""What an administrator can change: the causes of each edge, and the advice for each change."""
