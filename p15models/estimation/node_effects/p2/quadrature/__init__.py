"""Private: p2's likelihood with one posterior for each node, integrated by adaptive Gauss-Hermite quadrature."""
