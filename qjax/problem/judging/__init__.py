"""How a problem and a controller are judged: diagnosis, costs and the certificate."""
