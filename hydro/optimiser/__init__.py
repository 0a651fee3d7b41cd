"""The search for the drive that relaxes fastest, or samples best, at a given cost."""
