"""Model predictive control of any OCP^λ: warm starts, the fallback ladder, the general MPC."""
