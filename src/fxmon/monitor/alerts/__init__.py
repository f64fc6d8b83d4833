"""Sequential detectors, market and feed checks, and the policy that turns them into incidents."""
