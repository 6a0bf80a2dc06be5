"""The exchange of LLRs between a terminal's followers and its home. No part of it spans more than a neighbourhood."""
