"""The paper's algebra, exact, on SymPy. Only `gpu-detect derive` imports it.

operators      the ring k(s)[d/ds]                            section 2.1
annihilators   of one signal, and of a set                    sections 2.1 and 2.2
forms          proper and finite integral forms               section 2.2
delay          the equation that the time of a change obeys   sections 2.3, 2.4 and 3
time_domain    from an operator to a kernel                   section 4.1
derivation     all of these, for one of the scanner's models
printing       a derivation as text or LaTeX
"""
