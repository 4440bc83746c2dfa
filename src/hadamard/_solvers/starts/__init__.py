"""Starting points, one file a kind. Each is a pair of sides for X scaled to unit norm."""
