"""Each link maximises its secrecy rate. The others' signals jam the eavesdropper too."""

import numpy as np

import qvimodels as qm

overheard = "eve[index] * power / (1 + sum(eve * others, axis=0))"  # the eavesdropper's SINR
eve = np.random.default_rng(0).exponential(3.0, size=(3, 4))  # its gains over its noise, [link, subchannel]
secrecy = qm.Utility(f"sum(pos(log2(1 + sinr) - log2(1 + {overheard})))", parameters={"eve": eve})
game = qm.scenarios.rayleigh(3, 4, snr_db=10, sir_db=15, objective=secrecy)
result = qm.solve(game)
print(result)
print(qm.verify(game, result))
