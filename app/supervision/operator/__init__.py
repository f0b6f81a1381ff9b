"""The routes with which an operator watches the hub, and decides who may sign in.

`status` sums up the hub's state, `audit_trail` lists who did what, and `people` has the groups and
users. All of them are for administrators only.
"""
