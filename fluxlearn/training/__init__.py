"""From recordings to a trained rollout: clips, the warm start, patches and the skorch net."""
