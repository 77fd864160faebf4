"""How are files read as people save them, and written whole?"""
