"""Speed, memory and accuracy beside the peers, on one thread of an idle machine."""
