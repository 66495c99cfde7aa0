"""The OpenCL back end. Importing its modules needs PyOpenCL."""
