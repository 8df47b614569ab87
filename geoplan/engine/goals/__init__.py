"""The four goals, each put in terms of two questions: how much can k sites reach, and what is the cheapest plan?"""
