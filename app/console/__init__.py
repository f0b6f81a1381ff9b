"""The web console.

`static/` holds its pages as ES modules, which need no build. They only call the public API, so the
console can show nothing that the user's key may not see. `routes` serves them, and signs users in.
"""
