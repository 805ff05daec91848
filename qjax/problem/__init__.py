"""What is asked and how it is judged: the problem, its scaling, costs, diagnosis and the certificate."""
