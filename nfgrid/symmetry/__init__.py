"""Which permutations and inversions leave the molecule alone?"""
