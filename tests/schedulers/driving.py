"""Drives a policy by hand. Requests are named by letters, as in the paper."""

import random

from schedulers import CANCEL, START, Request


class Bench:
    def __init__(self, policy, n=4, k=2, **options):
        self.policy = policy(n, random.Random(1), **options)
        self.n, self.k = n, k
        self.requests = []

    def arrive(self):
        nodes = range(self.n)
        self.requests.append(Request(len(self.requests), self.k, nodes, frozenset(nodes)))
        return self.tell("arrive", self.requests[-1])

    def finish(self, node):
        return self.tell("finish", node)

    def tell(self, event, argument):
        """The jobs that the event starts and cancels, such as "1:C -2:A"."""
        getattr(self.policy, event)(argument)
        signs = {START: "", CANCEL: "-"}
        words = [
            f"{signs[kind]}{node}:{chr(65 + request.id)}"
            for kind, node, request in self.policy.effects
            if kind in signs
        ]
        self.policy.effects.clear()
        return " ".join(words)
