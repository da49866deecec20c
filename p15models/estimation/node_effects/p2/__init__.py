"""The p2 model: normal effects of nodes and groups, integrated out of the likelihood."""
