"""From recordings to a trained rollout: clips, the warm start, patches, losses and the skorch net."""
