"""The four goals, built from two questions: how much can k sites reach, and what is the cheapest plan?"""
