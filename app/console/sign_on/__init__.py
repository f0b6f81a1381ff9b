"""Signs people in through their organisation's identity provider, with OpenID Connect.

`provider` talks to the provider and checks what it says. `routes` leads the browser through the
steps, and ends in the console's ordinary session. The hub keeps no passwords and no tokens.
"""
