"""Windows: the rules that turn a map into candidate zones."""
