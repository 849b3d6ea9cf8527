"""The heat problem: what users write, its terms, and its solution.

problem + Space -> terms -> system -> evolve or steady_state -> solution
"""
