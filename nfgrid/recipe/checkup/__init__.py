"""`nfgrid check`: does this installation give known levels on its devices, cluster and storage?"""
