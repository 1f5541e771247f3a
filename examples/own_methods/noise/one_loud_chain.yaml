# White noise that is stronger in one RF chain
_target_: own_methods.one_loud_chain
ratio: 30
