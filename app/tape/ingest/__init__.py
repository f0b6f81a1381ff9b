"""The forms in which checked records travel from intake to the sequencer.

`encoding` turns records into the engine's inputs. `staged` describes a message that is waiting for
the sequencer. `app.tape.store` uses both.
"""
