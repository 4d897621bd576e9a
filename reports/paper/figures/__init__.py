"""The paper's figures redrawn, and its statements about them put to the test."""
