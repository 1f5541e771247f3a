"""What an estimator is: how it is made, what it needs of a scene, and how it is called."""
