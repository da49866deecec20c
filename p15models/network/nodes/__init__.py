"""Private: who is in a network, in which group and in which wave, and how their ids are found."""
